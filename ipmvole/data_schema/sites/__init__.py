"""Sites, each with its own trapped steps, intervals and effort."""
