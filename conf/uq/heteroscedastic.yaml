name: heteroscedastic
