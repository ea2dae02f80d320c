"""Gzip, workbooks and Parquet, each presented as the text that it stands for. `open_text` imports them on use."""
