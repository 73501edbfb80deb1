"""The report that a thermographer signs."""
