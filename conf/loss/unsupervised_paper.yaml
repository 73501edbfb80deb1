name: unsupervised_paper
