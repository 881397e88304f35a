"""Daily retraining of a neural AC optimal power flow solver."""
