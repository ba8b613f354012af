"""The subcommands of ``mflikeplik``, one module each. Each ``run`` takes the parsed options."""
