# Batch sizes count all devices together. Crops are in pixels of the result; null takes whole frames.
batch_size: 8
crop: 48
unlabelled_batch_size: 2
unlabelled_crop: 96
labelled_fraction: 1.0
labels: null  # or that share as a number of images
label_variance: 0.0  # v_f of the noise added to the training labels, in K^2
seed: null  # of the scenes, the split and the test noise; by default, the run's seed
