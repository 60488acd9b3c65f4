function [y, first, group] = mmpgd_unique(~, x, varargin)
% Call unique with 'stable', for which Octave has no third output.
[by_rows, options] = take_flag(varargin, 'rows');
[~, options] = take_flag(options, 'stable');
refuse(options);
[~, first, group] = unique(x, merge(by_rows, {'rows'}, {}){:}, 'first');
[first, order] = sort(first(:));
[~, place] = sort(order);
group = place(group(:));
if by_rows
    y = x(first, :);
else
    y = x(first);
end
end
