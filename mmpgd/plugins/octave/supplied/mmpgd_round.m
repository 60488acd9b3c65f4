function y = mmpgd_round(~, x, digits, varargin)
% Round to so many decimals, or 'significant' digits.
[significant, options] = take_flag(varargin, 'significant');
[~, options] = take_flag(options, 'decimals');
refuse(options);
if significant
    digits = digits - 1 - floor(log10(abs(x)));
end
up = 10 .^ max(digits, 0);
down = 10 .^ max(-digits, 0);
y = round(x .* up ./ down) .* down ./ up;
y(~isfinite(y)) = x(~isfinite(y));
end
