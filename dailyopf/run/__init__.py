"""What a run needs beside its stages: its inputs, resuming, waiting, the gate and the webhook."""
