"""How cells become numbers, alike at every site and in prediction.

`schema` is the `Encoding` that a job agrees on and a model stores. `features`, `labels` and `roles`
apply it to a training file, and `new_rows` to the data for a prediction. `calculator` computes a
formula's variables and a filter's condition for both.

`successes` reads the target of grouped binomial rows, which counts the successes in some trials.
"""
