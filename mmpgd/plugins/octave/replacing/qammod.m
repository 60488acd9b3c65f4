function y = qammod(x, order, varargin)
% Map whole numbers or bits to QAM symbols. The function in Octave's package takes no options, and is not Gray coded.
[points, has_bits] = qam_points(order, 'InputType', varargin);
x = double(x);
if has_bits
    width = log2(order);
    if any(x(:) ~= 0 & x(:) ~= 1) || mod(rows(x), width)
        error('mmpgd:qam', 'qammod: each column must hold bits, %d for each symbol', width);
    end
    x = reshape(2 .^ (width - 1:-1:0) * reshape(x, width, []), [rows(x) / width, size(x)(2:end)]);
end
if any(x(:) < 0 | x(:) >= order | x(:) ~= fix(x(:)))
    error('mmpgd:qam', 'qammod: the symbols must be whole numbers from 0 to %d', order - 1);
end
y = reshape(points(x + 1), size(x));
end
