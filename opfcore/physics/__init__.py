"""The AC equations: batched power flow, Jacobians and the limit check."""
