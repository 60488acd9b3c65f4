function [y, at] = mmpgd_sort(~, x, varargin)
% Call sort with a ComparisonMethod or a MissingPlacement.
[method, options] = take_value(varargin, 'ComparisonMethod', {'auto', 'real', 'abs'});
[missing, options] = take_value(options, 'MissingPlacement', {'auto', 'first', 'last'});
[descends, options] = take_flag(options, 'descend');
[~, options] = take_flag(options, 'ascend');
[dim, options] = take_axes(x, options);
refuse(options);
if strcmp(missing, 'auto')
    missing = merge(descends, 'first', 'last');
end
[y, at] = ranked(x, dim, merge(descends, 'descend', 'ascend'), method, missing);
end
