"""The controls, the batched power flow and its gradient, compiled and in torch."""
