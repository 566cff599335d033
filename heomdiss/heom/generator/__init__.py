"""What is L? Terms, multi-indices, element sets, corrections, assembly and kernels. Nothing here knows of time."""
