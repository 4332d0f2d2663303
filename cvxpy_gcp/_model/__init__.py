"""From CVXPY expressions to numbers, in four steps: declare, rewrite, lower and compile."""
