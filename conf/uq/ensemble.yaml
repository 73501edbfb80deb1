name: ensemble
members: 3
