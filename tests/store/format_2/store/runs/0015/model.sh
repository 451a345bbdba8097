eval "$FAULT"
printf 'residuals\n%s\n%s\n' 0.333 1.700
