"""A seeded sweep that crosses every question with every kind of fit, Pipeline and container.

A seed draws a `Scenario`, which has one level of each factor. Its `Case` tells skbr of a small
study in that way, and its `Reference` works out the same study from a design matrix that is built
by hand. Each question must agree with the reference, or be refused for a reason that is listed.
Only skbr's public interface is used, so the sweep can be pointed at any release.

To add                      write one entry in
a kind of fit or a model    kinds.py
a Pipeline or a wrapper     pipelines.py
a container or a wording    containers.py
an order of the rows        study.py
a question                  questions/
a factor, or a rule on it   scenarios.py

Then ``python -m tests.benchmarks.combinations 64 --choose`` prints new seeds for test_sweep.py.
"""
