function [points, has_bits] = qam_points(order, type_option, options)
% Return the column of the points of the symbols 0 to order - 1. The grid is counted down each column, from the left.
width = log2(order);
if ~(isscalar(order) && (any(order == [2, 8]) || (width > 0 && mod(width, 2) == 0)))
    error('mmpgd:qam', 'in Octave, the order of QAM must be 2, 8 or a power of 4');
end
n_rows = 2 ^ floor(width / 2);
[row, column] = ndgrid(0:n_rows - 1, 0:order / n_rows - 1);
places = complex(2 * column(:) + 1 - order / n_rows, n_rows - 1 - 2 * row(:));
gray = @(n) bitxor(n(:), floor(n(:) / 2));
symbols = gray(column) * n_rows + gray(row);
if ~isempty(options) && isnumeric(options{1}) && isscalar(options{1})  % the initial phase of old releases
    places = places * exp(1i * options{1});
    options(1) = [];
end
if mod(numel(options), 2)
    if isnumeric(options{1})
        symbols = options{1}(:);
    elseif strcmp(validatestring(options{1}, {'gray', 'binary'}), 'binary')
        symbols = (0:order - 1).';
    end
    options(1) = [];
end
has_bits = false;
points = zeros(order, 1);
points(symbols + 1) = places;
for k = 1:2:numel(options)
    switch validatestring(options{k}, {'UnitAveragePower', type_option, 'PlotConstellation'})
        case 'UnitAveragePower'
            points = points / merge(logical(options{k + 1}), sqrt(meansq(points)), 1);
        case type_option
            has_bits = strcmp(validatestring(options{k + 1}, {'integer', 'bit'}), 'bit');
    end
end
end
