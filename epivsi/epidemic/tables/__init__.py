"""From a posterior to rates, Rt, curves and a summary."""
