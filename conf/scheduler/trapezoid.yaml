name: trapezoid  # the default: a short ramp up, a plateau, and a long ramp down to zero
