function keys = sort_keys(x, method)
% Return what MATLAB's ComparisonMethod orders by, and then what breaks its ties, along a new last axis of a matrix.
if strcmp(method, 'abs') || (strcmp(method, 'auto') && ~isreal(x))
    keys = cat(3, abs(full(double(x))), angle(full(double(x))));
else
    keys = cat(3, real(full(double(x))), imag(full(double(x))));
end
end
