"""What can be read from a fitted model without fitting a learner again."""
