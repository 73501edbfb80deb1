name: supervised
label_variance: null  # v_f in K^2; null takes 1% of each image's own squared error
pixel: null  # l1, l2 or charbonnier, in place of the log of the squared error
physics: true  # false drops the data term and the images without labels
data_term: null  # true or false, for the term alone
unlabelled: null  # likewise, for those images alone
# For images without labels, as in loss=unsupervised.
recorruption: 0.5
equivariance: 1.0
