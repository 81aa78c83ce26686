"""What a run leaves behind: the folder, the stored result, plots, the report and exports."""
