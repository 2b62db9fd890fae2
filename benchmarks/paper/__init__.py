"""What only the study of the paper "Loop-Extrusion Linkage" needs. See docs/paper-results.md."""
