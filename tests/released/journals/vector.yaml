variables: {A: {distribution: normal, mean: 0, std: 1, size: 4}}
model: {python: 'vector.py:f', outputs: {y: {size: 4}}}
limit_state: sum(y) / 4 - 2.25
