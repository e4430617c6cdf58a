"""Thinning operators and innovations, the parts that models are made of."""
