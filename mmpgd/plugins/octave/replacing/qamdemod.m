function x = qamdemod(y, order, varargin)
% Return the number or the bits of the nearest QAM symbol. It undoes qammod.
[points, has_bits] = qam_points(order, 'OutputType', varargin);
[~, nearest] = min(abs(y(:).' - points), [], 1);
x = reshape(nearest - 1, size(y));
if has_bits
    width = log2(order);
    x = reshape(mod(floor(x(:).' ./ 2 .^ (width - 1:-1:0).'), 2), [rows(y) * width, size(y)(2:end)]);
end
end
