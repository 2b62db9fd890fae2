"""The optimizers. Each is a function of a meter and a seed that evaluates until the meter is finished or raises."""
