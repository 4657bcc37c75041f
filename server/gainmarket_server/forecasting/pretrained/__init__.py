"""What a pretrained model is asked, and how its forecast is blended with the market's own."""
