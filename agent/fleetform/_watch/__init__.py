"""From scores in time to alarms, and to what may be learnt from. Nothing here has a clock, a thread or a socket."""
