from dmrelay._design.design import check_fits as check_fits  # MOVING
from dmrelay._design.design import model_of as model_of  # MOVING
from dmrelay._report.design_warnings import warnings_of as warnings_of  # MOVING
