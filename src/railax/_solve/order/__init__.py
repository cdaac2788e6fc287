"""The choice of who crosses and overtakes where, and the reason when there is none."""
