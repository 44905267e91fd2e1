"""Groups of animals, such as sexes or treatments, divide a population as sites do."""
