"""Places to which alarms are delivered."""
