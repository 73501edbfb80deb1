"""The picture in a browser, which the app and the single page share."""
