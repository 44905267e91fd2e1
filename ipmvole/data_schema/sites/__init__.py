"""Work out each site's trapped steps, intervals and effort."""
