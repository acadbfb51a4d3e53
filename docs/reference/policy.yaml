# A site's policy: dsadmm-peer --policy policy.yaml. Every key but the first is optional.
# The thresholds are DataSHIELD's usual ones. privacy.md says what they stop, and what they can't.
format_version: 1

# Fill in your own columns, by name or by number from 1. Others are never summarised or named.
targets: [outcome] # what may be predicted
columns: [age, sex, dose] # what may be used in any other role

min_rows: 10 # at this site, in any job, fold or evaluation
min_group: 3 # rows in a class, a category, or either value of a two-valued column
max_features_per_row: 0.33
min_peers: 3 # with rows, this one included

# By the names in their certificates. Without these, anyone whom your CA has certified.
# peers: [north, south, west] # who may be in a job
# operators: [analyst] # who may submit one; it needs TLS

covariances: true # false keeps every matrix of column pairs at home, and rules out --inference
