"""The prober, which sends made-up rows through a Pipeline to see what its slopes compare."""
