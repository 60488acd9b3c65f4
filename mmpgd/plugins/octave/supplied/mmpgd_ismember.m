function [found, at] = mmpgd_ismember(~, x, members, varargin)
% Call ismember. Of equal members MATLAB names the first, and Octave the last. Octave also confuses complex numbers.
[by_rows, is_legacy] = deal(false);
if nargin > 3
    [by_rows, options] = take_flag(varargin, 'rows');
    [is_legacy, options] = take_flag(options, 'legacy');
    refuse(options);
end
if ~iscell(x) && ~iscell(members) && (by_rows || iscomplex(x) || iscomplex(members))
    shape = merge(by_rows, [rows(x), 1], size(x));
    if ~by_rows
        [x, members] = deal(x(:), members(:));
    end
    order = merge(is_legacy, rows(members):-1:1, 1:rows(members));
    both = full([double(members(order, :)); double(x)]);
    at = zeros(shape);
    if ~isempty(x) && ~isempty(members)
        [~, first, group] = unique([real(both), imag(both)], 'rows', 'first');
        at(:) = [order, 0](min(first(group(numel(order) + 1:end)), numel(order) + 1));
    end
    found = at > 0;
elseif nargout < 2
    found = ismember(x, members);
elseif is_legacy || (ischar(members) && iscell(x))
    [found, at] = ismember(x, members);
else
    [found, at] = ismember(x, reshape(members(end:-1:1), size(members)));
    at(found) = numel(members) + 1 - at(found);
end
end
