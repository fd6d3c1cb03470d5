"""The one home of time. Months are numbered 12 * year + month - 1, in any calendar."""
