from dmrelay._results.delivery import Delivery as Delivery  # MOVING
