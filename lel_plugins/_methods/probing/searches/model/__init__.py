"""The model search: Newton and secant steps on a quadratic model with the sparsity of the graph."""
