"""Run a recording through the engine and the learner, and judge the outcome by its labels."""
