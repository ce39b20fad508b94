from dmrelay._design.coverage import READABLE_BER as READABLE_BER  # MOVING
from dmrelay._design.coverage import Coverage, Listener
from dmrelay._design.coverage import readable_sinr as readable_sinr  # MOVING
from dmrelay._report import design_warnings
from dmrelay._report.design_warnings import cut_by_collusion as cut_by_collusion  # MOVING

EavesdropperSinr = Listener  # MOVING


def not_secret(scenario, heard, rate, scheme=""):  # MOVING
    return design_warnings.not_secret(Coverage(scenario, rate=rate, listeners=heard), scheme)
