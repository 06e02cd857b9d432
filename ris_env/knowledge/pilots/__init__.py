"""What the BS makes of its pilots: the estimators, and the designs that follow from them."""
