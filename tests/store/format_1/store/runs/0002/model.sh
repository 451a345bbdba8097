eval "$FAULT"
printf 'residuals\n%s\n%s\n' 0.000 0.000
