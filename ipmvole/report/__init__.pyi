from .figures.contributions import plot_contributions as plot_contributions
from .figures.diagnostics import plot_diagnostics as plot_diagnostics
from .figures.diagnostics import plot_mass_distributions as plot_mass_distributions
from .figures.kernels import plot_kernels as plot_kernels
from .figures.phases import plot_phases as plot_phases
from .figures.vital_rates import plot_vital_rates as plot_vital_rates
