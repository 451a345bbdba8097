"""What is optimized: parameters, expressions, the goal, and the judgement of a point."""
