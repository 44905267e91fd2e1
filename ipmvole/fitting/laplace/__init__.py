"""Find the likelihood's mode, Hessian and session variances, and choose its optional parts."""
