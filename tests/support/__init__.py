"""What the tests share: synthetic FRFs, real brokers and real processes."""
