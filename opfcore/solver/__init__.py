"""The conventional AC optimal power flow, solved by IPOPT."""
