"""The AC power flow after each outage of one snapshot, with an outage in each lane.

`equations` has the mismatch. `chord` steps on the `shared` factors, and `newton` on each outage's
own. `iteration` runs either, and `adjoint` gives the derivatives of the flows.
"""
