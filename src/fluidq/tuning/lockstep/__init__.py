"""The fast evaluator, which runs many candidates at once in the processor's vector unit."""
