"""The AC power flow after each outage of one snapshot, with an outage in each lane.

`equations` has the mismatch. `chord` steps on factors that all the outages share, and `newton` on
each one's own. `iteration` runs either, and `adjoint` gives the derivatives of the flows.
"""
